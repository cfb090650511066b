promised_add_test(fronts_test
  SOURCES callback_test.cc guard_test.cc http_api_test.cc http_limits_test.cc monitoring_test.cc
          tls_test.cc tokens_test.cc
  LIBRARIES promised_harness promised_http gRPC::grpc++
  LABEL fronts)
add_dependencies(fronts_test promised promisectl)

add_test(NAME PageInChromium COMMAND ${PROMISED_NODE} --test ${CMAKE_CURRENT_SOURCE_DIR}/page_test.js)
add_test(NAME PageActionsInChromium
  COMMAND ${PROMISED_NODE} --test ${CMAKE_CURRENT_SOURCE_DIR}/page_actions_test.js)
add_test(NAME ConfirmPageInChromium
  COMMAND ${PROMISED_NODE} --test ${CMAKE_CURRENT_SOURCE_DIR}/confirm_page_test.js)
set_tests_properties(PageInChromium PageActionsInChromium ConfirmPageInChromium PROPERTIES
  LABELS fronts TIMEOUT 240 ENVIRONMENT PROMISED_BIN_DIR=${PROMISED_BIN_DIR})
