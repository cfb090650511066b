promised_add_test(api_test
  SOURCES content_test.cc duration_test.cc json_reader_test.cc json_writer_test.cc
          operation_json_test.cc random_id_test.cc text_test.cc token_test.cc validation_test.cc wire_test.cc
  LIBRARIES promised_api)
