# Builds the page into the server. Configuring runs again when one of its files changes.
file(GLOB files CONFIGURE_DEPENDS *.css *.html *.js *.svg)
set_directory_properties(PROPERTIES CMAKE_CONFIGURE_DEPENDS "${files}")
set(entries "")
foreach(file IN LISTS files)
  cmake_path(GET file FILENAME name)
  file(READ ${file} text)
  string(APPEND entries "{\"${name}\", R\"page_file(${text})page_file\"},\n")
endforeach()
file(CONFIGURE OUTPUT files.cc @ONLY CONTENT [[
#include "server/web/files.h"
std::vector<promised::server::PageFile> promised::server::PageFiles() { return {@entries@}; }
]])

add_library(promised_web STATIC ${CMAKE_CURRENT_BINARY_DIR}/files.cc)
target_include_directories(promised_web PUBLIC ${PROJECT_SOURCE_DIR})
