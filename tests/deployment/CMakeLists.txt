# These use only the programs, so they can also be run on those of another release.
promised_add_test(deployment_test
  SOURCES clock_test.cc encoding_test.cc erasure_test.cc http_protocol_test.cc postgres_test.cc
          proxy_test.cc resource_test.cc
  LIBRARIES promised_harness absl::strings absl::time
  LABEL deployment)
add_dependencies(deployment_test promised promisectl)

add_test(NAME Strangers
  COMMAND /usr/bin/python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/strangers_test.py ${PROMISED_BIN_DIR})
set_tests_properties(Strangers PROPERTIES LABELS deployment TIMEOUT 240)
