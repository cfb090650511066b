promised_add_folder(promised_client_durable OBJECT
  SOURCES context.cc delivery_order.cc run.cc
  PUBLIC promised_client_worker)
