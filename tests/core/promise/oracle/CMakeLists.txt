add_executable(promise_interpreter interpreter.cc)
target_compile_options(promise_interpreter PRIVATE -O0)
target_link_libraries(promise_interpreter PRIVATE promised::core)

add_test(NAME RandomProgramsOrderAsOnNode
  COMMAND ${PROMISED_NODE} ${CMAKE_CURRENT_SOURCE_DIR}/compare.js
          $<TARGET_FILE:promise_interpreter>)
set_tests_properties(RandomProgramsOrderAsOnNode PROPERTIES LABELS oracle TIMEOUT 240)
