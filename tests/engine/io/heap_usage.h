#pragma once

#include <malloc.h>

#include <cstddef>

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
extern "C" size_t __sanitizer_get_current_allocated_bytes();
#endif

namespace spinnaker {

// Bytes allocated and not yet freed, by whichever allocator the test is linked with.
inline ptrdiff_t HeapBytesInUse() {
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
  return static_cast<ptrdiff_t>(__sanitizer_get_current_allocated_bytes());
#else
  const struct mallinfo2 usage = mallinfo2();
  return static_cast<ptrdiff_t>(usage.uordblks + usage.hblkhd);
#endif
}

}  // namespace spinnaker
