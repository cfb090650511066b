foreach(example approval order)
  add_executable(promised_${example}_example ${example}.cc)
  target_link_libraries(promised_${example}_example PRIVATE promised::client)
  # Optimising them would only lengthen the build.
  target_compile_options(promised_${example}_example PRIVATE -O0)
  set_target_properties(promised_${example}_example PROPERTIES
    OUTPUT_NAME ${example} RUNTIME_OUTPUT_DIRECTORY ${PROMISED_BIN_DIR}/examples)
endforeach()
