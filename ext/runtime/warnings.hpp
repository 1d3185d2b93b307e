// Warnings wait here until a front end reports them in its own way.
#pragma once

#include <string>
#include <vector>

namespace sfc {

void warn(std::string message);

// Cheap enough to call after every product.
bool has_warnings();

std::vector<std::string> take_warnings();

}  // namespace sfc
