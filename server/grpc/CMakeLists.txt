promised_add_folder(promised_grpc
  SOURCES call.cc grpc_front.cc health.cc methods.cc tls.cc
  PUBLIC promised_service
  PRIVATE promised_health gRPC::grpc++_reflection)
