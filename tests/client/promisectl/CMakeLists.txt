promised_add_test(promisectl_test
  SOURCES apply_test.cc bench_test.cc complete_test.cc exec_test.cc explain_test.cc
          input_form_test.cc queue_test.cc read_test.cc run_test.cc schedule_test.cc
          selection_test.cc steps_test.cc terminal_test.cc topic_test.cc usage_test.cc write_test.cc
  LIBRARIES promised::client promised_harness absl::strings
  LABEL client)
add_dependencies(promisectl_test promised promisectl)
