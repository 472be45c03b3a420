#include "heap/common/interceptor.h"

const struct interceptor *_Atomic installed_interceptor;
