# promised_add_folder(TARGET [OBJECT] SOURCES file... [PUBLIC target...] [PRIVATE target...]) makes
# a library of the current folder. Its sources are compiled as one translation unit, because the
# headers of our dependencies cost more to compile than most of our files do.
#
# They also share one precompiled copy of the headers that nearly all of them need.
#
# An OBJECT library is a part of a library that users link, which lists it in promised_add_objects.
function(promised_add_folder target)
  cmake_parse_arguments(ARG OBJECT "" "SOURCES;PUBLIC;PRIVATE" ${ARGN})
  if(ARG_OBJECT)
    add_library(${target} OBJECT ${ARG_SOURCES})
  else()
    add_library(${target} STATIC ${ARG_SOURCES})
  endif()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_include_directories(${target} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(${target} PUBLIC ${ARG_PUBLIC} PRIVATE ${ARG_PRIVATE})
  promised_reuse_precompiled(${target})
endfunction()

function(promised_reuse_precompiled target)
  target_precompile_headers(${target} REUSE_FROM promised_precompiled)
endfunction()

# promised_add_objects(TARGET PART...) puts the objects of each OBJECT library into TARGET, so that
# an installed copy is one archive.
function(promised_add_objects target)
  foreach(part IN LISTS ARGN)
    target_sources(${target} PRIVATE $<TARGET_OBJECTS:${part}>)
  endforeach()
endfunction()
