# The C library of BLAS and LAPACK. It exports the names in exports.map and nothing else, and needs only the C
# library: the part that multiplies is in the engine, which it loads at the first product.
target_sources(engine PRIVATE gemm.cpp lapack.cpp lapack_reader.cpp level3.cpp)
add_library(blas SHARED arguments.cpp lapack_symbols.cpp loader.cpp symbols.cpp)
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
set_target_properties(blas PROPERTIES OUTPUT_NAME sfc_blas LINK_DEPENDS ${exports} UNITY_BUILD ON
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_include_directories(blas PRIVATE ..)
target_compile_options(blas PRIVATE -fno-exceptions -fno-plt -fno-semantic-interposition -fasynchronous-unwind-tables)
target_link_options(blas PRIVATE "LINKER:--version-script=${exports},--as-needed")
target_link_libraries(blas PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
install(TARGETS blas LIBRARY DESTINATION sfc_blas)
install(FILES sfc_blas.h DESTINATION sfc_blas/include)
