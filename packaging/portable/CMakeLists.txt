# How the portable programs are linked. The top folder adds this one first, for PROMISED_PORTABLE.

set(PROMISED_ZONE_FOLDER ${PORTABLE_ROOT}/usr/share/zoneinfo PARENT_SCOPE)

add_library(promised_portable OBJECT newer_glibc.cc)
# mold takes archives in any order, which the CMake packages of shared libraries do not give.
target_link_options(promised_portable INTERFACE -B/usr/libexec/mold -static-libstdc++ -static-libgcc
  LINKER:--as-needed,--gc-sections,-z,relro,-z,now)
target_link_libraries(promised_portable INTERFACE ${CMAKE_DL_LIBS})
