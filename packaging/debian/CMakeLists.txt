install(FILES promised.service DESTINATION /lib/systemd/system)
install(FILES defaults DESTINATION /etc/default RENAME promised)

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The promised project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "durable promises that separate processes share")
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

set(CPACK_DEBIAN_PROGRAMS_PACKAGE_NAME promised)
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PROGRAMS_DESCRIPTION
  "The server, its systemd unit, the command line promisectl, and the protos.")
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_SHLIBDEPS ON)
# promisectl loads libcurl at run time, so the search for shared libraries does not find it.
# Schedules read their time zones from tzdata.
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_DEPENDS "libcurl4, passwd, tzdata")
foreach(file conffiles postinst postrm prerm)
  list(APPEND CPACK_DEBIAN_PROGRAMS_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/${file})
endforeach()

set(CPACK_DEBIAN_CORE_PACKAGE_NAME libpromised-core-dev)
set(CPACK_DEBIAN_CORE_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_CORE_DESCRIPTION "The in-process Promises/A+ library for C++20: promised::core.")
set(CPACK_DEBIAN_CORE_PACKAGE_DEPENDS libabsl-dev)

set(CPACK_DEBIAN_CLIENT_PACKAGE_NAME libpromised-client-dev)
set(CPACK_DEBIAN_CLIENT_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_CLIENT_DESCRIPTION "The C++20 client library: promised::client.")
# gRPC's CMake package fails unless its plugins are there, and finds its own libraries by pkg-config.
string(JOIN ", " CPACK_DEBIAN_CLIENT_PACKAGE_DEPENDS "libpromised-core-dev (= ${PROJECT_VERSION})"
  libboost-json1.81-dev libgrpc++-dev libprotobuf-dev libssl-dev pkg-config protobuf-compiler-grpc)

include(CPack)
