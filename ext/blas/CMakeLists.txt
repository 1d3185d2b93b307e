# The C BLAS library. It exports the names in exports.map and nothing else.
add_library(blas SHARED gemm.cpp symbols.cpp)
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
set_target_properties(blas PROPERTIES OUTPUT_NAME sfc_blas LINK_DEPENDS ${exports})
target_link_options(blas PRIVATE "LINKER:--version-script=${exports}")
target_link_libraries(blas PRIVATE engine)
install(TARGETS blas LIBRARY DESTINATION sfc_blas)
install(FILES sfc_blas.h DESTINATION sfc_blas/include)
