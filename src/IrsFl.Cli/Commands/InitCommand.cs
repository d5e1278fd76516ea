using System.CommandLine;
using IrsFl.Testbed;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class InitCommand
{
    private static readonly Argument<string> File = new("FILE")
    {
        Description = "The file to write.",
        DefaultValueFactory = _ => "bench.toml",
    };
    private static readonly string[] BuiltIn = ["lab", "free", "desk", "plutos", "paper"];
    private static readonly Option<string?> Base = Choice("--base", "The built-in bench to start from. Default: lab.", BuiltIn);

    public static Command Create() =>
        CommandBuilder
            .Create(
                "init",
                "Write a bench file with every key explained.",
                "irsfl init bench.toml --set nodes.count=4",
                File,
                Base,
                BenchOptions.Set
            )
            .Does(
                (parsed, _) =>
                {
                    var path = parsed.GetRequiredValue(File);
                    if (Path.Exists(path) || path is "lab" or "paper")
                    {
                        throw new InvalidInputException(
                            Path.Exists(path)
                                ? $"{path}: already exists; choose another name."
                                : $"'{path}' names a built-in bench; to start from it, use: irsfl init bench.toml --base {path}"
                        );
                    }

                    AtomicFile.WriteText(
                        path,
                        BenchWriter.Commented(Bench.Load(parsed.GetValue(Base) ?? "lab", BenchOptions.Overrides(parsed)).Settings)
                    );
                    Terminal.Note($"Wrote {path}. Run it with: irsfl run \"{path}\"");
                }
            );
}
