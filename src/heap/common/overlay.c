#include "heap/common/overlay.h"

const struct overlay *_Atomic installed_overlay;
