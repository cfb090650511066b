find_package(GTest CONFIG REQUIRED)
include(GoogleTest)

# promised_add_test(NAME SOURCES file... LIBRARIES target... [LABEL label]) makes a GoogleTest
# program, each of whose tests is a ctest test. Test code is not optimised, to keep builds short.
function(promised_add_test name)
  cmake_parse_arguments(ARG "" LABEL "SOURCES;LIBRARIES" ${ARGN})
  if(NOT ARG_LABEL)
    set(ARG_LABEL unit)
  endif()
  add_executable(${name} ${ARG_SOURCES})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_compile_options(${name} PRIVATE -O0)
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} GTest::gmock GTest::gtest_main)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                       PROPERTIES LABELS ${ARG_LABEL} TIMEOUT 240)
endfunction()

find_program(PROMISED_NODE NAMES node nodejs REQUIRED)

add_subdirectory(core/promise)
add_subdirectory(core/engine)
if(NOT PROMISED_CORE_ONLY)
  add_subdirectory(harness)
  add_subdirectory(proto)
  add_subdirectory(server)
  add_subdirectory(client)
  add_subdirectory(conformance)
  add_subdirectory(e2e)
endif()
