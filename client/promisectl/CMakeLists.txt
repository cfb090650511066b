# Each folder uses only those before it.
foreach(folder format input process post bench commands)
  add_subdirectory(${folder})
endforeach()

add_executable(promisectl main.cc)
target_link_libraries(promisectl
  PRIVATE promised_allocator promisectl_commands absl::synchronization gRPC::gpr)
if(PROMISED_STATIC)
  target_link_options(promisectl PRIVATE -static-libstdc++ -static-libgcc)
endif()
target_link_libraries(promisectl PRIVATE $<TARGET_NAME_IF_EXISTS:promised_portable>)
