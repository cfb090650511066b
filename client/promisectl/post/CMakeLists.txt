# Only a portable build links it. curl_library.h says why.
find_package(CURL 7.85 REQUIRED)
promised_add_folder(promisectl_post
  SOURCES curl_library.cc post_handler.cc post_settings.cc poster.cc standard_webhooks.cc
    system_authorities.cc
  PUBLIC promisectl_process
  PRIVATE OpenSSL::Crypto ${CMAKE_DL_LIBS})
target_include_directories(promisectl_post SYSTEM PRIVATE ${CURL_INCLUDE_DIRS})
if(PROMISED_PORTABLE)
  target_link_libraries(promisectl_post PRIVATE CURL::libcurl)
  set_source_files_properties(curl_library.cc PROPERTIES COMPILE_DEFINITIONS PROMISED_LINKS_CURL)
endif()
