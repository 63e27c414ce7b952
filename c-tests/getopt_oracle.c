/* Prints how glibc's getopt_long_only reads the options of adjtimex 1.29: one "--name[=value]" or "operand"
 * a line, and "error" for a bad one. */
#include <getopt.h>
#include <stdio.h>

int main(int count, char **arguments) {
    const struct option options[] = {
        {"print", 0, 0, 'p'}, {"tick", 1, 0, 't'}, {"frequency", 1, 0, 'f'}, {"offset", 1, 0, 'o'},
        {"singleshot", 1, 0, 's'}, {"status", 1, 0, 'S'}, {"maxerror", 1, 0, 'm'}, {"esterror", 1, 0, 'e'},
        {"timeconstant", 1, 0, 'T'}, {"reset", 0, 0, 'R'}, {"adjust", 2, 0, 'a'}, {"force-adjust", 0, 0, 1000},
        {"compare", 2, 0, 'c'}, {"interval", 1, 0, 'i'}, {"log", 2, 0, 'l'}, {"host", 1, 0, 'h'},
        {"watch", 0, 0, 'w'}, {"review", 2, 0, 'r'}, {"utc", 0, 0, 'u'}, {"directisa", 0, 0, 'd'},
        {"nointerrupt", 0, 0, 'n'}, {"version", 0, 0, 'v'}, {"verbose", 0, 0, 'V'}, {"help", 0, 0, 1001}, {0}};
    opterr = 0;
    for (int key; (key = getopt_long_only(count, arguments, "-pt:f:o:s:S:m:e:T:Ra::c::i:l::h:wr::udvV", options, NULL)) != -1;) {
        const struct option *option = options;
        while (option->name && option->val != key)
            option++;
        if (!option->name)
            return puts(key == 1 ? "operand" : "error") < 0;
        printf("--%s%s%s\n", option->name, optarg ? "=" : "", optarg ? optarg : "");
        if (key == 'v' || key == 1001)
            return 0;
    }
    return optind < count && puts("operand") < 0;
}
