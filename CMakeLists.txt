cmake_minimum_required(VERSION 3.25)
project(promised VERSION 0.1.0 LANGUAGES C CXX)

option(PROMISED_CORE_ONLY "Build only the in-process library, with no gRPC or RocksDB" OFF)
option(PROMISED_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(PROMISED_WERROR "Treat compiler warnings as errors" ${PROJECT_IS_TOP_LEVEL})
set(PROMISED_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG" CACHE STRING "" FORCE)
endif()

add_compile_options(-Wall -Wextra -Wshadow -Wno-missing-field-initializers
                    $<$<BOOL:${PROMISED_WERROR}>:-Werror>)
if(PROMISED_SANITIZE)
  add_compile_options(-fsanitize=${PROMISED_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${PROMISED_SANITIZE})
endif()

find_package(Threads REQUIRED)
find_package(absl CONFIG REQUIRED)

add_subdirectory(core)
if(NOT PROMISED_CORE_ONLY)
  find_package(Protobuf REQUIRED)
  find_package(gRPC CONFIG REQUIRED)
  find_package(OpenSSL REQUIRED)
  find_package(CLI11 CONFIG REQUIRED)
  include(cmake/Protos.cmake)
  add_subdirectory(proto)
  add_subdirectory(server)
  add_subdirectory(client)
endif()

if(PROMISED_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
