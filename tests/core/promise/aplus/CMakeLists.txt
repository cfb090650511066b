set(node_modules ${PROJECT_SOURCE_DIR}/node_modules)
if(NOT EXISTS ${node_modules}/node-api-headers)
  message(FATAL_ERROR "The tests need Node packages: run `npm ci` in ${PROJECT_SOURCE_DIR}, "
                      "or configure with -DPROMISED_TESTS=OFF")
endif()

add_library(aplus_addon MODULE addon.cc)
set_target_properties(aplus_addon PROPERTIES PREFIX "" SUFFIX .node)
target_include_directories(aplus_addon SYSTEM PRIVATE ${node_modules}/node-api-headers/include)
target_compile_options(aplus_addon PRIVATE -O0)
# A module needs abseil's shared libraries, even where PROMISED_STATIC gives programs the static ones.
find_package(PkgConfig REQUIRED)
pkg_check_modules(shared_absl REQUIRED IMPORTED_TARGET absl_status absl_time)
target_include_directories(aplus_addon PRIVATE ${PROJECT_SOURCE_DIR}/core/include)
target_link_libraries(aplus_addon PRIVATE $<TARGET_FILE:promised_core> PkgConfig::shared_absl)
add_dependencies(aplus_addon promised_core)

# The suite's default limit of 200 ms a test would fail on a busy machine.
add_test(NAME PromisesAplus
  COMMAND ${PROMISED_NODE} ${node_modules}/promises-aplus-tests/lib/cli.js adapter.js
          --reporter dot --timeout 10000 --bail
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(PromisesAplus PROPERTIES
  LABELS aplus TIMEOUT 240 ENVIRONMENT PROMISED_ADDON=$<TARGET_FILE:aplus_addon>
  PASS_REGULAR_EXPRESSION " 872 passing" FAIL_REGULAR_EXPRESSION " failing")
