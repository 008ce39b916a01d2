# Builds the plugin out of tree, against an installed VPP 26.06.
cmake_minimum_required(VERSION 3.20)
project(sixrail C)

set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR} CACHE PATH "Where vpp_plugins/ goes")
include(GNUInstallDirs)
find_package(VPP REQUIRED)
# VPP's rules hang generated headers on this target, which only its own tree defines.
if(NOT TARGET api_headers)
  add_custom_target(api_headers)
endif()

# vppapigen needs python3-ply, which the first Python on PATH may not see.
find_program(PYENV python3 HINTS /usr/bin REQUIRED)

set(version_file ${CMAKE_SOURCE_DIR}/../agent/internal/version/version.go)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${version_file})
file(STRINGS ${version_file} version REGEX "^const Version")
string(REGEX MATCH "\".*\"" version ${version})

# VPP's headers are not clean under -Wextra, its callbacks come with parameters to spare, and its
# vectors keep their length before their first element.
include_directories(SYSTEM ${VPP_INCLUDE_DIR} ${VPP_INCLUDE_DIR}/vpp_plugins ${CMAKE_BINARY_DIR})
add_compile_options(-g -O3 -fno-tree-slp-vectorize -fstack-protector -fno-strict-aliasing -fvisibility=hidden
  -Wall -Wextra -Werror -Wno-unused-parameter -Wno-array-bounds)
add_compile_definitions(_FORTIFY_SOURCE=2 SIXRAIL_VERSION=${version})

file(GLOB core CONFIGURE_DEPENDS core/*.c)
list(FILTER core EXCLUDE REGEX "_go\\.c$")
file(GLOB control CONFIGURE_DEPENDS control/*.c)
file(GLOB nodes CONFIGURE_DEPENDS nodes/*.c)
file(GLOB per_cpu CONFIGURE_DEPENDS nodes/*_node.c)

add_vpp_plugin(sixrail
  SOURCES ${core} ${control} ${nodes}
  MULTIARCH_SOURCES ${per_cpu}
  API_FILES sixrail.api
  VAT_AUTO_TEST OFF
)
