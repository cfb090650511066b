promised_add_test(client_test
  SOURCES blocking_client_test.cc client_test.cc codec_test.cc durable_codec_test.cc durable_test.cc
          durable_topics_test.cc examples_test.cc
          large_result_test.cc outage_test.cc pipeline_test.cc schedule_test.cc scripted_server.cc
          session_test.cc tally_test.cc task_test.cc topic_test.cc value_test.cc worker_test.cc
          workflow_test.cc
  LIBRARIES promised::client promised_harness promised_stubs promised_tally
  LABEL client)
add_dependencies(client_test promised promisectl promised_approval_example promised_order_example)

add_subdirectory(promisectl)
