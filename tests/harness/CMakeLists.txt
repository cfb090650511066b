file(GLOB postgres_folders /usr/lib/postgresql/*/bin)
find_program(PROMISED_INITDB initdb PATHS ${postgres_folders} REQUIRED)
file(REAL_PATH ${PROMISED_INITDB} initdb)
cmake_path(GET initdb PARENT_PATH postgres_folder)

add_library(promised_shim MODULE shim_library.cc)
target_include_directories(promised_shim PRIVATE ${PROJECT_SOURCE_DIR})
# It is also loaded into PostgreSQL, which has no sanitizer.
target_compile_options(promised_shim PRIVATE -fno-sanitize=all)
target_link_options(promised_shim PRIVATE -fno-sanitize=all)

# Runs the real programs for tests. It links none of their code, and builds without them.
add_library(promised_harness STATIC
  eventually.cc postgres.cc process.cc proxy.cc server.cc shim.cc socket.cc spawn.cc temp_folder.cc)
add_dependencies(promised_harness promised_shim)
set_target_properties(promised_harness PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_include_directories(promised_harness PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_definitions(promised_harness PUBLIC PROMISED_BIN_DIR="${PROMISED_BIN_DIR}"
                                                   PROMISED_PYTHON="${PROMISED_PYTHON}"
                                                   PROMISED_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_compile_definitions(promised_harness PRIVATE PROMISED_POSTGRES_DIR="${postgres_folder}"
                                                    PROMISED_SHIM="$<TARGET_FILE:promised_shim>")
target_compile_options(promised_harness PRIVATE -O0)
target_link_libraries(promised_harness PUBLIC GTest::gtest Threads::Threads)

promised_add_test(harness_test SOURCES process_test.cc LIBRARIES promised_harness)
