add_executable(scenario_driver drivers/driver.cc)
target_link_libraries(scenario_driver PRIVATE promised::client Boost::json)
target_compile_options(scenario_driver PRIVATE -O0)
set_target_properties(scenario_driver PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROMISED_BIN_DIR}/tests)
add_dependencies(scenario_driver promised promisectl)

# They mostly wait for servers that have been frozen or killed, so several run at once.
promised_add_pytest(Scenarios --numprocesses 5)
