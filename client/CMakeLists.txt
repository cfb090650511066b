add_subdirectory(cpp)
if(PROMISED_PROGRAMS)
  add_subdirectory(promisectl)
endif()
