cmake_minimum_required(VERSION 3.22)
project(sfc_blas LANGUAGES CXX)

option(SFC_BLAS_PYTHON "Build the Python extension" ON)
option(SFC_BLAS_TESTS "Build the C++ test program" OFF)
option(SFC_BLAS_WERROR "Treat warnings as errors" OFF)

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  message(FATAL_ERROR "sfc_blas builds on Linux only")
endif()
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
file(STRINGS ../pyproject.toml version REGEX "^version = ")
string(REGEX REPLACE "^version = " "" version "${version}")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_INSTALL_RPATH "$ORIGIN")
add_compile_options(-Wall -Wextra -Wno-psabi $<$<BOOL:${SFC_BLAS_WERROR}>:-Werror>)

# The engine. Threads outlive any user of it, so it is never unloaded.
find_package(Threads REQUIRED)
file(GLOB engine_sources CONFIGURE_DEPENDS runtime/*.cpp plan/*.cpp operands/*.cpp run/*.cpp
  tuning/*.cpp engine/*.cpp routine/*.cpp linalg/*.cpp attention/*.cpp strassen/*.cpp binding/*.cpp)
add_library(engine SHARED ${engine_sources} elements/elements.cpp elements/finish.cpp
  kernels/families.cpp kernels/select.cpp)
set_target_properties(engine PROPERTIES OUTPUT_NAME sfc_blas_engine VISIBILITY_INLINES_HIDDEN ON)
# Most of the time to compile goes into standard headers. Files with flags of their own stay apart.
set_target_properties(engine PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_include_directories(engine PUBLIC .)
target_compile_options(engine PRIVATE -fno-semantic-interposition)
target_link_options(engine PRIVATE -Wl,-z,nodelete -Wl,-Bsymbolic-functions)
target_link_libraries(engine PUBLIC Threads::Threads ${CMAKE_DL_LIBS})
install(TARGETS engine LIBRARY DESTINATION sfc_blas)

# nlohmann/json is headers only. A build requirement brings them, and a system's copy serves too.
find_package(Python 3.11 COMPONENTS Interpreter QUIET)
execute_process(COMMAND ${Python_EXECUTABLE} -c "import nlohmann_json as j; print(j.__path__[0])"
  OUTPUT_VARIABLE json_package OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_path(json_headers nlohmann/json.hpp HINTS ${json_package}/include NO_CACHE)
if(NOT json_headers)
  message(FATAL_ERROR "sfc_blas needs nlohmann/json to build: pip install nlohmann-json")
endif()
# Only this file sees them.
set_source_files_properties(tuning/table.cpp PROPERTIES COMPILE_OPTIONS "-isystem${json_headers};-Os")

# Only a kernel's own file gets its instruction set. A compiler that lacks the set leaves it out.
include(CheckCXXCompilerFlag)
# GCC regroups and delays the integer accumulators of an unrolled loop until they no longer fit the registers.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  set(keep_accumulators -fno-tree-reassoc -fno-tree-ter)
endif()
# The kernels unroll what they need to, and the extension has no hot loop. More only compiles slower.
if(CMAKE_BUILD_TYPE STREQUAL "Release" AND CMAKE_CXX_FLAGS_RELEASE MATCHES "-O3")
  set(quick_level -O2)
endif()
function(add_kernels file)
  cmake_path(GET file FILENAME name)
  list(JOIN ARGN " " flags)
  check_cxx_compiler_flag("${flags}" SFC_BLAS_HAS_${name})
  if(SFC_BLAS_HAS_${name})
    target_sources(engine PRIVATE kernels/${file}.cpp)
    set_source_files_properties(kernels/${file}.cpp PROPERTIES COMPILE_OPTIONS "${ARGN};${quick_level};-ffp-contract=fast;-fno-math-errno;${keep_accumulators}")
  endif()
endfunction()

# Without contraction, vector loops and their scalar remainders round alike.
set(element_flags -ffp-contract=off -fno-trapping-math)
set_source_files_properties(elements/elements.cpp PROPERTIES COMPILE_OPTIONS "${element_flags}")

add_kernels(portable -fPIC)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2 -mavx2 -mfma -mf16c)
  set(avx512 ${avx2} -mavx512f -mavx512bw -mavx512dq -mavx512vl)
  target_sources(engine PRIVATE elements/avx2.cpp)
  set_source_files_properties(elements/avx2.cpp PROPERTIES COMPILE_OPTIONS "${element_flags};${avx2}")
  add_kernels(x86/avx2 ${avx2})
  add_kernels(x86/avxvnni ${avx2} -mavxvnni)
  add_kernels(x86/avx512 ${avx512})
  add_kernels(x86/avx512vnni ${avx512} -mavx512vnni)
  add_kernels(x86/avx512bf16 ${avx512} -mavx512bf16)
  if(SFC_BLAS_HAS_avx512bf16)
    target_sources(engine PRIVATE elements/avx512.cpp)
    set_source_files_properties(elements/avx512.cpp PROPERTIES COMPILE_OPTIONS "${element_flags};${avx512};-mavx512bf16")
  endif()
  add_kernels(x86/amx ${avx512} -mavx512vnni -mamx-tile -mamx-bf16 -mamx-int8)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    list(APPEND keep_accumulators -fno-schedule-insns)  # it would hoist loads until the accumulators spill
  endif()
  add_kernels(arm/neon -march=armv8-a)
  add_kernels(arm/neondot -march=armv8.2-a+dotprod)
  add_kernels(arm/bfmmla -march=armv8.2-a+bf16)
endif()
include(kernels/libxsmm/libxsmm.cmake)

add_subdirectory(blas)

if(SFC_BLAS_PYTHON)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB contraction_sources CONFIGURE_DEPENDS contraction/*.cpp)
  add_library(contraction STATIC ${contraction_sources})
  set_target_properties(contraction PROPERTIES UNITY_BUILD ON CXX_VISIBILITY_PRESET hidden)
  target_include_directories(contraction PRIVATE .)
  file(GLOB python_sources CONFIGURE_DEPENDS python/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${python_sources})
  # pybind11 is slow to compile, so files share it, apart from the one that imports NumPy.
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  set_source_files_properties(python/module.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  target_compile_definitions(_core PRIVATE SFC_BLAS_VERSION=${version})
  target_compile_options(contraction PRIVATE ${quick_level})
  target_compile_options(_core PRIVATE ${quick_level})
  target_link_libraries(_core PRIVATE contraction engine Python::NumPy)
  install(TARGETS _core LIBRARY DESTINATION sfc_blas)
endif()

if(SFC_BLAS_TESTS)
  file(GLOB test_sources CONFIGURE_DEPENDS tests/*.cpp)
  if(DEFINED SFC_BLAS_HAS_amx AND NOT SFC_BLAS_HAS_amx)
    list(FILTER test_sources EXCLUDE REGEX selection_test)  # It expects every kernel to be built.
  endif()
  add_executable(engine_tests ${test_sources})
  set_target_properties(engine_tests PROPERTIES UNITY_BUILD ON)
  # It has kernels of its own, whose speed does not matter.
  set_source_files_properties(tests/bodies_test.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
    COMPILE_OPTIONS -O1)
  target_link_libraries(engine_tests PRIVATE engine)

  # The libraries that binding_test.cpp loads. The first must have the name of a BLAS.
  add_library(blas_for_tests SHARED tests/binding/host.cpp)
  foreach(caller lazy_caller immediate_caller)
    add_library(${caller} MODULE tests/binding/caller.cpp)
    target_include_directories(${caller} PRIVATE .)
    target_link_libraries(${caller} PRIVATE blas_for_tests)
    add_dependencies(engine_tests ${caller} blas)
  endforeach()
  target_link_options(lazy_caller PRIVATE LINKER:-z,lazy)
  target_link_options(immediate_caller PRIVATE LINKER:-z,now,-z,relro)
  target_compile_definitions(engine_tests PRIVATE SFC_BLAS_BUILD_FOLDER="${PROJECT_BINARY_DIR}")
endif()
