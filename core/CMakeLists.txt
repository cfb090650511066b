add_subdirectory(promise)
if(NOT PROMISED_CORE_ONLY)
  add_subdirectory(engine)
endif()
