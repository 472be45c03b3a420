/* A library that opens plug-ins by names that only it can resolve: through its RUNPATH, and from its own folder. */
#include <dlfcn.h>

#include "workout.h"

int plug_in_main(void) {
    const char *const names[] = {"hidden.so", "$ORIGIN/below/hidden.so"};
    for (int index = 0; index < 2; index++) {
        void *plug_in = NULL;
        CHECK((plug_in = dlopen(names[index], RTLD_NOW | RTLD_DEEPBIND)) && dlclose(plug_in) == 0);
        CHECK((plug_in = dlopen(names[index], RTLD_NOW)) && dlclose(plug_in) == 0);
        CHECK((plug_in = dlmopen(LM_ID_NEWLM, names[index], RTLD_NOW)) && dlclose(plug_in) == 0);
    }
    CHECK(!dlopen("absent.so", RTLD_NOW | RTLD_DEEPBIND) && strstr(dlerror(), "absent.so"));
    return 0;
}
