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
  # GoogleTest's headers cost more to compile than a file of tests does.
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 20)
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} GTest::gmock GTest::gtest_main)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES
                       PROPERTIES LABELS ${ARG_LABEL} TIMEOUT 240)
endfunction()

find_program(PROMISED_NODE NAMES node nodejs REQUIRED)
# It has grpcio and protobuf, and none of our code.
find_program(PROMISED_PYTHON python3 REQUIRED
             HINTS ${PROJECT_SOURCE_DIR}/build/conda-forge/test_tools/bin /usr/bin)

# promised_compare_with_node(NAME TARGET COUNT) makes a test that runs COUNT random cases from the
# current folder on the program TARGET and on Node's native promises.
function(promised_compare_with_node name target count)
  add_test(NAME ${name}
    COMMAND ${PROMISED_NODE} ${PROJECT_SOURCE_DIR}/tests/core/compare_with_node.js
            ${CMAKE_CURRENT_SOURCE_DIR} $<TARGET_FILE:${target}> ${count})
  set_tests_properties(${name} PROPERTIES LABELS oracle TIMEOUT 240)
endfunction()

# promised_add_pytest(NAME ARGUMENT...) makes a test that runs pytest on the current folder, with the
# Python that `./dev` sets up.
function(promised_add_pytest name)
  set(tests ${PROJECT_SOURCE_DIR}/tests)
  set(modules ${tests}/benchmarks:${tests}/scenarios:${tests}/durable)
  add_test(NAME ${name} COMMAND ${PROJECT_SOURCE_DIR}/build/venv/bin/pytest -q -p no:cacheprovider
                                ${CMAKE_CURRENT_SOURCE_DIR} ${ARGN})
  set_tests_properties(${name} PROPERTIES LABELS sdk TIMEOUT 600 ENVIRONMENT
    "PROMISED_PROGRAM=${PROMISED_BIN_DIR}/promised;PYTHONPATH=${modules}")
endfunction()

add_subdirectory(core/promise)
add_subdirectory(core/engine)
if(NOT PROMISED_CORE_ONLY)
  add_subdirectory(harness)
  add_subdirectory(proto)
  add_subdirectory(server)
  add_subdirectory(client)
  add_subdirectory(compatibility)
  add_subdirectory(conformance)
  add_subdirectory(deployment)
  add_subdirectory(durable)
  add_subdirectory(e2e)
  add_subdirectory(faults)
  add_subdirectory(features)
  add_subdirectory(fronts)
  add_subdirectory(fuzz)
  add_subdirectory(go)
  add_subdirectory(install)
  add_subdirectory(layers)
  add_subdirectory(packages)
  add_subdirectory(python)
  add_subdirectory(scenarios)
  add_subdirectory(schedules)
  add_subdirectory(simulation)
  add_subdirectory(typescript)
  add_subdirectory(webhooks)
endif()
