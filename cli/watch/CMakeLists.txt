# The arithmetic of `bohm status --watch`, which does no input or output.
add_library(bohm_watch bottleneck.cc interval.cc)
target_link_libraries(bohm_watch PUBLIC bohm_client PRIVATE fmt::fmt)
