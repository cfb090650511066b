# What `cmake --install` puts where. Each component is one Debian package.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

option(PROMISED_DEB "Have cpack make Debian packages; the prefix must be /usr" OFF)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/promised)

# install_library(COMPONENT HEADER_FOLDER TARGET...)
function(install_library component header_folder)
  install(TARGETS ${ARGN} EXPORT promised-${component} COMPONENT ${component}
          INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  install(EXPORT promised-${component} NAMESPACE promised:: DESTINATION ${package_folder}
          COMPONENT ${component})
  install(DIRECTORY ${PROJECT_SOURCE_DIR}/${header_folder}/ TYPE INCLUDE COMPONENT ${component})
endfunction()

install_library(core core/include promised_core)
write_basic_package_version_file(promised-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES promised-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/promised-config-version.cmake
        DESTINATION ${package_folder} COMPONENT core)
if(PROMISED_CORE_ONLY)
  return()
endif()

install_library(client client/cpp/include promised_client promised_api promised_calendar
  promised_messages)
if(NOT PROMISED_PROGRAMS)
  return()
endif()

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME programs)
set(share ${CMAKE_INSTALL_DATADIR})
install(TARGETS promised promisectl)
install(DIRECTORY ../proto/promised DESTINATION ${share}/promised/proto)
install(FILES ../README.md TYPE DOC)
install(DIRECTORY ../docs TYPE DOC)
install(FILES completion.zsh RENAME _promised
        DESTINATION ${share}/zsh/$<IF:$<BOOL:${PROMISED_DEB}>,vendor-completions,site-functions>)
foreach(program promised promisectl)
  install(FILES completion.bash DESTINATION ${share}/bash-completion/completions RENAME ${program})
  add_custom_command(
    OUTPUT ${program}.1.gz
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/man_page.sh $<TARGET_FILE:${program}> ${program}.1.gz
    DEPENDS ${program} man_page.sh
    VERBATIM)
  add_custom_target(${program}_man_page ALL DEPENDS ${program}.1.gz)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${program}.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
endforeach()

if(PROMISED_DEB)
  add_subdirectory(debian)
endif()
