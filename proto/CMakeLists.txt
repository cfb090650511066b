promised_add_proto(promised_messages promised/v1/promised.proto)
promised_add_proto(promised_stubs promised/v1/promised.proto GRPC)
target_link_libraries(promised_stubs PUBLIC promised_messages)
