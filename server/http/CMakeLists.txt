# The routes and the parser, with no sockets.
add_library(promised_http STATIC
  callback_routes.cc exchange.cc operator_routes.cc parameters.cc read_routes.cc router.cc
  site_check.cc watch_route.cc wire.cc write_routes.cc)
target_link_libraries(promised_http PUBLIC promised_service PRIVATE promised_page Boost::headers)

add_library(promised_http_front STATIC connection.cc http_front.cc)
target_link_libraries(promised_http_front
  PRIVATE promised_http promised_log Boost::headers OpenSSL::SSL)
set_target_properties(promised_http promised_http_front PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
