# How our own programs are linked. The libraries leave these choices to their users.

# A server frees on one thread most of what it allocates on another, which glibc's malloc does
# under a lock.
find_library(PROMISED_JEMALLOC_STATIC jemalloc_pic)
find_library(PROMISED_JEMALLOC jemalloc REQUIRED)
add_library(promised_allocator INTERFACE)
# A sanitizer brings its own allocator.
if(NOT PROMISED_SANITIZE)
  target_link_libraries(promised_allocator INTERFACE
    $<IF:$<BOOL:${PROMISED_STATIC}>,${PROMISED_JEMALLOC_STATIC},${PROMISED_JEMALLOC}> ${CMAKE_DL_LIBS})
  include(CheckLibraryExists)
  check_library_exists(${PROMISED_JEMALLOC} __aligned_alloc "" PROMISED_JEMALLOC_HIDES_ALIGNED_ALLOC)
  if(PROMISED_JEMALLOC_HIDES_ALIGNED_ALLOC)
    target_sources(promised_allocator INTERFACE ${PROJECT_SOURCE_DIR}/toolchain/aligned_alloc.cc)
  endif()
endif()

# With PROMISED_STATIC, points the C++ libraries that this folder has found at their static
# archives. Loading some sixty shared ones would take most of a run of promisectl. OpenSSL stays
# shared, to get the system's updates.
function(promised_prefer_static)
  if(NOT PROMISED_STATIC)
    return()
  endif()
  find_library(PROMISED_RE2 libre2.a REQUIRED)
  set_target_properties(re2::re2 PROPERTIES INTERFACE_LINK_LIBRARIES ${PROMISED_RE2})
  get_directory_property(targets IMPORTED_TARGETS)
  list(FILTER targets INCLUDE REGEX "^(absl|Boost|gRPC|protobuf)::")
  foreach(target IN LISTS targets)
    get_target_property(configurations ${target} IMPORTED_CONFIGURATIONS)
    list(TRANSFORM configurations PREPEND IMPORTED_LOCATION_)
    foreach(property IMPORTED_LOCATION ${configurations})
      get_target_property(shared ${target} ${property})
      if(shared MATCHES "^(.*)\\.so[.0-9]*$")
        if(NOT EXISTS ${CMAKE_MATCH_1}.a)
          message(FATAL_ERROR "${CMAKE_MATCH_1}.a is missing; configure with -DPROMISED_STATIC=OFF")
        endif()
        set_target_properties(${target} PROPERTIES ${property} ${CMAKE_MATCH_1}.a)
      endif()
    endforeach()
  endforeach()
endfunction()
