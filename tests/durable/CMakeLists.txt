add_executable(durable_worker workers/worker.cc)
target_link_libraries(durable_worker PRIVATE promised::client Boost::json)
target_compile_options(durable_worker PRIVATE -O0)
set_target_properties(durable_worker PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROMISED_BIN_DIR}/tests)
add_dependencies(durable_worker promised promisectl)

promised_add_pytest(DurableFunctions --numprocesses 3)
