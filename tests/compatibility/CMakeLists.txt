promised_add_test(compatibility_test SOURCES formats_test.cc stored_fixture.cc workflows_test.cc
                  LIBRARIES promised_api promised_harness LABEL compatibility)
add_dependencies(compatibility_test promised promisectl)
