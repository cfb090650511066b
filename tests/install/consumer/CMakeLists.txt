# A user's project. It takes promised from the git URL in REPOSITORY, from the folder in
# FETCHCONTENT_SOURCE_DIR_PROMISED, or else as it is installed. PART is core or client.
cmake_minimum_required(VERSION 3.25)
project(consumer CXX)

if(REPOSITORY OR FETCHCONTENT_SOURCE_DIR_PROMISED)
  include(FetchContent)
  FetchContent_Declare(promised GIT_REPOSITORY "${REPOSITORY}" GIT_TAG main)
  FetchContent_MakeAvailable(promised)
else()
  find_package(promised REQUIRED COMPONENTS ${PART})
endif()

add_executable(consumer ${PART}.cc)
target_link_libraries(consumer PRIVATE promised::${PART})
