#include "cli/process/launch.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include "base/options.h"
#include "cli/common/messages.h"

/* Scripts that name scripts: the kernel's own limit. */
#define INTERPRETER_DEPTH_MAX 5

char *launch_find_program(const char *name) {
    char *path = strchr(name, '/') ? g_strdup(name) : g_find_program_in_path(name);
    if (!path) fail(STATUS_NOT_FOUND, "cannot run %s: it is not on the PATH", name);
    if (access(path, X_OK) != 0)
        fail(errno == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN, "cannot run %s: %s", name, g_strerror(errno));
    if (g_file_test(path, G_FILE_TEST_IS_DIR)) fail(STATUS_CANNOT_RUN, "cannot run %s: it is a directory", name);
    return path;
}

static const char *find_privilege(const char *path) {
    struct stat status;
    struct statvfs mount;
    if (stat(path, &status) != 0 || statvfs(path, &mount) != 0 || mount.f_flag & ST_NOSUID) return NULL;
    if (status.st_mode & S_ISUID && status.st_uid != getuid()) return "it is setuid";
    if (status.st_mode & S_ISGID && status.st_gid != getgid()) return "it is setgid";
    return getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0 ? "it has file capabilities" : NULL;
}

/* The loader itself has no interpreter either, but is not marked as an executable. */
static bool is_marked_executable(Elf *elf, const GElf_Phdr *segment) {
    Elf_Data *data = elf_getdata_rawchunk(elf, (int64_t)segment->p_offset, segment->p_filesz, ELF_T_DYN);
    GElf_Dyn entry;
    for (int index = 0; data && gelf_getdyn(data, index, &entry); index++) {
        if (entry.d_tag == DT_FLAGS_1) return entry.d_un.d_val & DF_1_PIE;
    }
    return false;
}

static const char *find_obstacle_in(Elf *elf) {
    GElf_Ehdr header;
    if (!gelf_getehdr(elf, &header)) return NULL;
    if (header.e_ident[EI_CLASS] != ELFCLASS64) return "it is a 32-bit program";
    bool is_executable = header.e_type == ET_EXEC;
    GElf_Phdr segment;
    for (int index = 0; gelf_getphdr(elf, index, &segment); index++) {
        if (segment.p_type == PT_INTERP) return NULL;
        if (segment.p_type == PT_DYNAMIC) is_executable |= is_marked_executable(elf, &segment);
    }
    return is_executable ? "it is statically linked (link it with libpacmalloc.a instead)" : NULL;
}

/* Null unless the file is a script. */
static char *interpreter_of(int file) {
    char line[256] = {0};
    if (pread(file, line, sizeof line - 1, 0) < 0 || !g_str_has_prefix(line, "#!")) return NULL;
    const char *name = line + 2 + strspn(line + 2, " \t");
    return g_strndup(name, strcspn(name, " \t\n"));
}

const char *launch_find_obstacle(const char *path) {
    g_autofree char *current = g_strdup(path);
    elf_version(EV_CURRENT);
    for (int depth = 0; depth < INTERPRETER_DEPTH_MAX; depth++) {
        int file = open(current, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
        char *interpreter = interpreter_of(file);
        Elf *elf = elf_begin(file, ELF_C_READ, NULL);
        const char *obstacle = find_obstacle_in(elf);
        elf_end(elf);
        if (file >= 0) close(file);
        if (!interpreter) return obstacle ? obstacle : find_privilege(current);
        g_free(current);
        current = interpreter;
    }
    return NULL;
}

/* In a build tree, and otherwise where `meson install` puts it, wherever that has been moved. Both folders are as seen
 * from the command's. */
static char *find_library(const char *name, const char *built_folder, const char *installed_folder) {
    g_autofree char *self = g_file_read_link("/proc/self/exe", NULL);
    g_autofree char *folder = g_path_get_dirname(self ? self : ".");
    g_autofree char *beside = g_build_filename(folder, built_folder, name, NULL);
    g_autofree char *relative = g_build_filename(installed_folder, name, NULL);
    g_autofree char *installed = g_canonicalize_filename(relative, folder);
    if (access(beside, R_OK) == 0) return g_steal_pointer(&beside);
    if (access(installed, R_OK) != 0)
        fail(STATUS_FAILED, "%s is neither beside this command nor at %s", name, installed);
    return g_steal_pointer(&installed);
}

/* The loader's variables have no way to quote their separators, so such a path is reached through a link. */
static char *without_separators(const char *path) {
    if (!strpbrk(path, " :;")) return g_strdup(path);
    g_autofree char *folder = g_build_filename(g_get_user_cache_dir(), "pacmalloc", NULL);
    g_autofree char *checksum = g_compute_checksum_for_string(G_CHECKSUM_SHA256, path, -1);
    char *link = g_strdup_printf("%s/%.16s.so", folder, checksum);
    if (strpbrk(link, " :;") || g_mkdir_with_parents(folder, 0700) != 0 ||
        (symlink(path, link) != 0 && errno != EEXIST))
        fail(STATUS_FAILED, "cannot preload from a path with a space or a colon: %s", path);
    return link;
}

static void put_first(const char *variable, const char *path) {
    g_autofree char *plain = without_separators(path);
    const char *others = g_getenv(variable);
    g_autofree char *list = g_strjoin(":", plain, others && *others ? others : NULL, NULL);
    g_setenv(variable, list, true);
}

static void replace_libgc(void) {
    g_autofree char *library = find_library("libgc.so.1", "shim/libgc", LIBRARY_FOLDER "/pacmalloc/libgc");
    g_autofree char *folder = g_path_get_dirname(library);
    put_first("LD_LIBRARY_PATH", folder);
}

void launch_prepare(const struct arguments *arguments) {
    g_autofree char *library = find_library(LIBRARY_NAME, "", LIBRARY_FOLDER);
    put_first("LD_PRELOAD", library);
    if (arguments->replaces_libgc) replace_libgc();
    g_autoptr(GString) options = g_string_new(g_getenv(OPTIONS_VARIABLE));
    if (arguments->action == LEAKS) g_string_append(options, ",gc=leaks");
    if (arguments->action == DRY_RUN) g_string_append(options, ",gc=dry_run,sample=0");
    if (arguments->action == PROFILE) g_string_append(options, ",gc=off");
    g_string_append(options, arguments->options->str);
    bool wants_pprof = arguments->outputs[PPROF_OUTPUT] || arguments->outputs[PPROF_PEAK_OUTPUT] ||
                       arguments->outputs[PPROF_PROTO_OUTPUT];
    if (arguments->action == PROFILE || wants_pprof) g_string_append(options, ",profile=1");
    if (options->len > 0) g_setenv(OPTIONS_VARIABLE, options->str + (options->str[0] == ','), true);
}

void launch_exec(const char *path, char **words) {
    execvp(path, words);
    int error = errno;
    say("cannot run %s: %s", words[0], error == ENOENT ? "its interpreter is missing" : g_strerror(error));
    _exit(error == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN);
}
