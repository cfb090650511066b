# promised_add_proto(TARGET FILE [GRPC]) makes a library of the C++ generated from FILE, a path
# below the current source folder: its messages, or with GRPC its service stubs.

# Builds every generated header and nothing else, which is all that clang-tidy needs.
add_custom_target(promised_generated)

function(promised_add_proto target file)
  cmake_parse_arguments(ARG GRPC "" "" ${ARGN})
  set(out ${PROJECT_BINARY_DIR}/generated)
  file(MAKE_DIRECTORY ${out})
  string(REGEX REPLACE "\\.proto$" "" stem ${out}/${file})
  if(ARG_GRPC)
    set(stem ${stem}.grpc)
    set(flags --grpc_out=${out} --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>)
  else()
    set(flags --cpp_out=${out})
  endif()
  add_custom_command(
    OUTPUT ${stem}.pb.cc ${stem}.pb.h
    COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} ${flags} ${file}
    DEPENDS ${file}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
    VERBATIM)
  add_custom_target(${target}_sources DEPENDS ${stem}.pb.h)
  add_dependencies(promised_generated ${target}_sources)

  add_library(${target} STATIC ${stem}.pb.cc)
  add_dependencies(${target} ${target}_sources)
  target_include_directories(${target} SYSTEM PUBLIC $<BUILD_INTERFACE:${out}>)
  target_compile_options(${target} PRIVATE -w)
  # Compiled under its own name, by which lint knows to pass over it.
  set_target_properties(${target} PROPERTIES UNITY_BUILD OFF)
  target_link_libraries(${target} PUBLIC protobuf::libprotobuf
                                         $<$<BOOL:${ARG_GRPC}>:gRPC::grpc++>)
endfunction()
