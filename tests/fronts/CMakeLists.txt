promised_add_test(fronts_test
  SOURCES callback_test.cc guard_test.cc http_api_test.cc http_limits_test.cc monitoring_test.cc
          tls_test.cc tokens_test.cc
  LIBRARIES promised_harness promised_http gRPC::grpc++
  LABEL fronts)
add_dependencies(fronts_test promised promisectl)

# Each file of the console's tests is a test of its own, named as in PageActionsInChromium.
foreach(job "" Actions Counts Deployment FirstUse Groups Journal Live Messages Paging Schedules Text
            Topics Warnings)
  string(REGEX REPLACE "[A-Z]" "_\\0" words "${job}")
  string(TOLOWER "page${words}_test.js" file)
  add_test(NAME Page${job}InChromium COMMAND ${PROMISED_NODE} --test ${CMAKE_CURRENT_SOURCE_DIR}/${file})
  set_tests_properties(Page${job}InChromium PROPERTIES LABELS fronts TIMEOUT 240
    ENVIRONMENT "PROMISED_BIN_DIR=${PROMISED_BIN_DIR};PROMISED_INITDB=${PROMISED_INITDB}")
endforeach()

add_test(NAME ConfirmPageInChromium
  COMMAND ${PROMISED_NODE} --test ${CMAKE_CURRENT_SOURCE_DIR}/confirm_page_test.js)
set_tests_properties(ConfirmPageInChromium PROPERTIES
  LABELS fronts TIMEOUT 240 ENVIRONMENT PROMISED_BIN_DIR=${PROMISED_BIN_DIR})

add_test(NAME StreamUrlInChromium
  COMMAND ${PROMISED_NODE} --test ${CMAKE_CURRENT_SOURCE_DIR}/stream_url_test.js)
set_tests_properties(StreamUrlInChromium PROPERTIES
  LABELS fronts TIMEOUT 240 ENVIRONMENT PROMISED_BIN_DIR=${PROMISED_BIN_DIR})
