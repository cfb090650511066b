promised_add_folder(promised_grpc
  SOURCES acceptor.cc anonymous_reads.cc call.cc grpc_front.cc health.cc methods.cc reflection.cc
    tls.cc
  PUBLIC promised_service
  PRIVATE promised_health promised_reflection_v1alpha gRPC::grpc++)
