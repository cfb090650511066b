# These use only the programs, so they can also be run on those of another release.
promised_add_test(deployment_test
  SOURCES clock_test.cc data_folder_test.cc encoding_test.cc erasure_test.cc freeze_test.cc
          http_protocol_test.cc postgres_test.cc proxy_test.cc resource_test.cc
  LIBRARIES promised_harness absl::strings absl::time
  LABEL deployment)
add_library(log_race MODULE log_race_library.cc)
# A sanitizer's runtime must not come into a program by way of a library that it preloads.
target_compile_options(log_race PRIVATE -fno-sanitize=all)
target_link_options(log_race PRIVATE -fno-sanitize=all)
target_compile_definitions(deployment_test PRIVATE PROMISED_LOG_RACE="$<TARGET_FILE:log_race>")
add_dependencies(deployment_test log_race promised promisectl)

add_test(NAME Strangers
  COMMAND ${PROMISED_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/strangers_test.py ${PROMISED_BIN_DIR})
set_tests_properties(Strangers PROPERTIES LABELS deployment TIMEOUT 240)
