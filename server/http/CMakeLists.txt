# The routes and the parser have no sockets, so that they can be fuzzed.
promised_add_folder(promised_http
  SOURCES body_fields.cc callback_routes.cc confirm_link.cc confirm_page.cc confirm_routes.cc
    envelope.cc exchange.cc operator_routes.cc parameters.cc read_routes.cc router.cc site_check.cc
    topic_routes.cc watch_route.cc wire.cc write_routes.cc
  PUBLIC promised_service
  PRIVATE promised_web Boost::headers OpenSSL::Crypto)

promised_add_folder(promised_http_front
  SOURCES connection.cc http_front.cc
  PUBLIC promised_http
  PRIVATE Boost::headers OpenSSL::SSL)
