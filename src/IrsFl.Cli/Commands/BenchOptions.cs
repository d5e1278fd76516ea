using System.CommandLine;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Experiments;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

/// <summary>What the commands that use a bench have in common.</summary>
internal static class BenchOptions
{
    public static Argument<string?> Name { get; } =
        new("BENCH") { Description = "lab (the default), free, desk, plutos, paper or a TOML file.", Arity = ArgumentArity.ZeroOrOne };

    public static Option<string[]> Set { get; } =
        new("--set") { HelpName = "KEY=VALUE", Description = "Override a key of the bench; repeatable." };

    public static Option<long?> Seed { get; } = Number<long>("--seed", "N", "The same as --set seed=N.");

    public static Option<int?> Rounds { get; } = Number<int>("--rounds", "N", "The same as --set training.rounds=N.");

    public static Option<string?> Data { get; } =
        Text(
            "--data",
            "DIR",
            "A folder of MNIST-format files, or a name that 'data get' has fetched. Default: synthetic digits."
        );

    public static Option<string?> Calibration { get; } = Text("--calibration", "FILE", "Start from a stored calibration.");

    public static Option<bool> Record { get; } = Flag("--record", "Save every received burst as SigMF.");

    public static string[] Overrides(ParseResult parsed) =>
        [
            .. parsed.GetValue(Set) ?? [],
            .. parsed.GetValue(Seed) is { } seed ? [$"seed={seed}"] : Array.Empty<string>(),
            .. parsed.GetValue(Rounds) is { } rounds ? [$"training.rounds={rounds}"] : Array.Empty<string>(),
        ];

    public static Bench Load(ParseResult parsed) => Bench.Load(parsed.GetValue(Name) ?? "lab", Overrides(parsed));

    public static string? DataFolder(ParseResult parsed) =>
        parsed.GetValue(Data) is { } data ? DatasetDownload.Locate(data) : null;
}
