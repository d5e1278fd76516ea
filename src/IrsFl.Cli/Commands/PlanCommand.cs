using System.CommandLine;
using System.Diagnostics;
using System.Text.Json;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class PlanCommand
{
    private const string Format = "irsfl-plan/1";
    private static readonly Argument<string[]> Files = new("FILE")
    {
        Description = "Channel files or calibrations.",
        Arity = ArgumentArity.OneOrMore,
    };
    private static readonly Option<string?> Scheme = Choice(
        "--scheme",
        "How weights are chosen. Default: all.",
        "all",
        "nodes",
        "weights"
    );
    private static readonly Option<double?> Total = Number<double>(
        "--total",
        "X",
        "The weights' sum (K0 or Q0). Default: 80 % of the nodes."
    );
    private static readonly Option<int?> Bits = Number<int>(
        "--bits",
        "B",
        "Plan for ideal elements of 1 to 8 bits; 0 for any phase. Default: the file's states."
    );
    private static readonly Option<string?> Method = Choice(
        "--method",
        "Ours (the default), or one of the paper's.",
        "direct",
        "dc",
        "sdr"
    );
    private static readonly Option<bool> Bound = Flag("--bound", "Also prove a lower bound on every plan.");
    private static readonly Option<long?> Seed = Number<long>("--seed", "N", "The seed of the starts. Default: 0.");
    private static readonly Option<int?> Starts = Number<int>(
        "--starts",
        "N",
        "The number of starts. Default: by the problem's size."
    );
    private static readonly Option<double?> Budget = Number<double>(
        "--budget",
        "SECONDS",
        "Return the best plan found in this time."
    );
    private static readonly Option<bool> Warm = Flag("--warm", "Start each file from the plan of the file before it.");
    private static readonly Option<bool> Json = Flag("--json", "Print a JSON line per file.");
    private static readonly Option<string?> Out = Text("--out", "FILE", "Also write the plan of one file as .npz or .mat.");

    private sealed record Result(string File, Surface Surface, Plan Plan, double SolveSeconds)
    {
        public string? Pattern => Plan.States is { } states ? PatternCodec.ToHex(states, Surface.States!.Count) : null;
    }

    public static Command Create() =>
        CommandBuilder
            .Create(
                "plan",
                "Choose IRS phases, node weights and any antennas' combiner for the channels in a file.",
                "irsfl plan room.json --scheme weights --total 6 --bound",
                Files,
                Scheme,
                Total,
                Bits,
                Method,
                Bound,
                Seed,
                Starts,
                Budget,
                Warm,
                Json,
                Out
            )
            .Does(Run);

    /// <summary>Null for one antenna.</summary>
    public static NamedArray? CombinerOf(Plan plan) =>
        plan.Combiner is { } combiner
            ? NamedArray.Of("combiner", combiner.Weights, combiner.SubcarrierCount, combiner.AntennaCount)
            : null;

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var options = new PlanOptions(Enum.Parse<WeightScheme>(parsed.GetValue(Scheme) ?? "all", ignoreCase: true))
        {
            Total = parsed.GetValue(Total),
            Method = Enum.Parse<PlanMethod>(parsed.GetValue(Method) ?? "direct", ignoreCase: true),
            ProveBound = parsed.GetValue(Bound),
            Seed = parsed.GetValue(Seed) ?? 0,
            Starts = parsed.GetValue(Starts),
            TimeBudget = parsed.GetValue(Budget) is { } seconds ? TimeSpan.FromSeconds(Math.Clamp(seconds, -1, 1e9)) : null,
        };
        var paths = parsed.GetRequiredValue(Files);
        var output = parsed.GetValue(Out);
        if (output is not null)
        {
            if (paths.Length > 1 || !ArrayFile.IsArchive(output))
            {
                throw new InvalidInputException("--out takes the plan of one file, and ends in .npz or .mat; --json prints JSON.");
            }

            OutputGuard.RefuseToOverwriteInput(output, paths);
        }

        foreach (var path in paths)
        {
            var file = ChannelFile.Load(path);
            var surface = parsed.GetValue(Bits) is { } bits
                ? file.Surface with
                {
                    States = bits == 0 ? null : ElementStates.Ideal(bits),
                }
                : file.Surface;
            var watch = Stopwatch.StartNew();
            var plan = InvalidInputException.At(path, () =>
                new Planner(file.Channels, surface).Solve(options with { Beta = file.Beta }, cancellation)
            );
            var result = new Result(path, surface, plan, watch.Elapsed.TotalSeconds);
            options = options with { WarmStart = parsed.GetValue(Warm) ? plan : null };
            Action<Result> print = parsed.GetValue(Json) ? PrintJson : PrintTable;
            print(result);
            if (output is not null)
            {
                Save(result, output);
            }
        }
    }

    private static void Save(Result result, string path)
    {
        var plan = result.Plan;
        NamedArray?[] arrays =
        [
            NamedArray.Of("format", Format),
            NamedArray.Of("phases", plan.Phases.ToArray()),
            NamedArray.Of("weights", plan.Weights.ToArray()),
            NamedArray.Of("objectiveDb", plan.ObjectiveDb),
            plan.States is { } states ? NamedArray.Of("states", states.Select(state => (int)state).ToArray()) : null,
            result.Pattern is { } pattern ? NamedArray.Of("pattern", pattern) : null,
            CombinerOf(plan),
            plan.LowerBoundDb is { } boundDb ? NamedArray.Of("lowerBoundDb", boundDb) : null,
        ];
        void Write(string target) => ArrayFile.Write(target, arrays.OfType<NamedArray>());

        // A plan is quickly made again, and a script may make thousands. Anything else under this name may be a measurement.
        if (HoldsPlan(path))
        {
            Write(path);
        }
        else
        {
            OutputGuard.NoteKept(OutputFiles.Write([new OutputFile(path, Write)]));
        }
    }

    private static bool HoldsPlan(string path)
    {
        try
        {
            return ArrayFile.Read(path).Any(array => array is { Name: "format", Texts: [Format] });
        }
        catch (InvalidInputException)
        {
            return false;
        }
    }

    private static void PrintJson(Result result)
    {
        var plan = result.Plan;
        var fields = new Dictionary<string, object?>
        {
            ["file"] = result.File,
            ["phases"] = plan.Phases,
            ["states"] = plan.States?.Select(state => (int)state),
            ["pattern"] = result.Pattern,
            ["weights"] = plan.Weights,
            ["combiner"] = plan
                .Combiner?.Weights.Select(weight => new[] { weight.Real, weight.Imaginary })
                .Chunk(plan.Combiner.AntennaCount),
            ["objectiveDb"] = plan.ObjectiveDb,
            ["lowerBoundDb"] = plan.LowerBoundDb,
            ["rankResidual"] = plan.RankResidual,
            ["iterations"] = plan.Iterations,
            ["solveSeconds"] = result.SolveSeconds,
        };
        Console.WriteLine(
            JsonSerializer.Serialize(fields.Where(field => field.Value is not null).ToDictionary(), JsonFile.Compact)
        );
    }

    private static void PrintTable(Result result)
    {
        var plan = result.Plan;
        Console.WriteLine(
            Terminal.Printable($"{result.File}: objective {plan.ObjectiveDb:F3} dB, found in {result.SolveSeconds * 1e3:F1} ms")
        );
        if (plan.LowerBoundDb is { } boundDb)
        {
            Console.WriteLine(
                $"Within {Math.Max(0, plan.ObjectiveDb - boundDb):F3} dB of the best possible (lower bound {boundDb:F3} dB)."
            );
        }

        if (plan.Combiner is { } combiner)
        {
            var looseness = plan.LowerBoundDb is null ? "" : " The bound gives each node a combiner of its own, so it is loose.";
            Console.WriteLine($"--json and --out give the combiner of the {combiner.AntennaCount} antennas.{looseness}");
        }

        if (plan.Iterations is { } iterations)
        {
            Console.WriteLine($"{iterations} convex solves, rank residual {plan.RankResidual:G3}.");
        }

        Terminal.WriteTable(["node", "weight"], plan.Weights.Select((weight, node) => new[] { $"{node}", $"{weight:F3}" }));
        Console.WriteLine(
            result.Pattern is { } pattern
                ? $"Pattern: {pattern}"
                : $"Phases (degrees): {string.Join(' ', plan.Phases.Select(phase => $"{double.RadiansToDegrees(phase):F0}"))}"
        );
    }
}
