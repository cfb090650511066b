# find_package(promised) gives promised::core, which needs only abseil, and promised::client if what
# that needs is there too. With `COMPONENTS core` gRPC is not looked for, and with
# `COMPONENTS client` its absence is an error.

include(CMakeFindDependencyMacro)
find_dependency(Threads)
find_dependency(absl CONFIG)
include(${CMAKE_CURRENT_LIST_DIR}/promised-core.cmake)
set(promised_core_FOUND TRUE)

set(promised_client_FOUND FALSE)
if((NOT promised_FIND_COMPONENTS OR ";${promised_FIND_COMPONENTS};" MATCHES ";client;")
   AND EXISTS ${CMAKE_CURRENT_LIST_DIR}/promised-client.cmake)
  find_package(Protobuf CONFIG QUIET)
  if(NOT Protobuf_FOUND)
    find_package(Protobuf QUIET)
  endif()
  find_package(gRPC CONFIG QUIET)
  find_package(OpenSSL QUIET)
  find_package(Boost 1.81 CONFIG QUIET COMPONENTS json)
  if(Protobuf_FOUND AND gRPC_FOUND AND OpenSSL_FOUND AND Boost_FOUND)
    include(${CMAKE_CURRENT_LIST_DIR}/promised-client.cmake)
    set(promised_client_FOUND TRUE)
  endif()
endif()

foreach(promised_component IN LISTS promised_FIND_COMPONENTS)
  if(promised_FIND_REQUIRED_${promised_component} AND NOT promised_${promised_component}_FOUND)
    set(promised_FOUND FALSE)
    string(CONCAT promised_NOT_FOUND_MESSAGE
      "the component ${promised_component} is missing. There are two, core and client, and client "
      "needs gRPC, Protocol Buffers, OpenSSL and Boost.JSON 1.81; on Debian, install "
      "libpromised-client-dev.")
  endif()
endforeach()
