file(GLOB postgres_folders /usr/lib/postgresql/*/bin)
find_program(PROMISED_INITDB initdb PATHS ${postgres_folders} REQUIRED)
file(REAL_PATH ${PROMISED_INITDB} initdb)
cmake_path(GET initdb PARENT_PATH postgres_folder)

# Runs the real programs for tests. It uses none of their code, and builds without them.
add_library(promised_harness STATIC
  eventually.cc postgres.cc process.cc server.cc spawn.cc temp_folder.cc)
set_target_properties(promised_harness PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_include_directories(promised_harness PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_definitions(promised_harness PUBLIC PROMISED_BIN_DIR="${PROMISED_BIN_DIR}"
                                                   PROMISED_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_compile_definitions(promised_harness PRIVATE PROMISED_POSTGRES_DIR="${postgres_folder}")
target_compile_options(promised_harness PRIVATE -O0)
target_link_libraries(promised_harness PUBLIC GTest::gtest Threads::Threads)

promised_add_test(harness_test SOURCES process_test.cc LIBRARIES promised_harness)
