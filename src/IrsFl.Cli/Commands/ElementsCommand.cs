using System.CommandLine;
using System.Text.Json;
using IrsFl.Testbed;
using IrsFl.Testbed.Formats;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class ElementsCommand
{
    private const string ImportExample = "irsfl elements import off.s1p on.s1p --reference plate.s1p --out board.json";
    private static readonly Argument<string[]> States = new("STATE")
    {
        Description = "An analyser file for each state, from state 0.",
        Arity = ArgumentArity.OneOrMore,
    };
    private static readonly Option<string[]> Parameters = new("--parameter")
    {
        HelpName = "S11",
        Description = "The trace to read: once for all files, or once per state.",
    };
    private static readonly Option<string?> Reference = Text(
        "--reference",
        "FILE",
        "A metal plate measured the same way; each state is divided by it."
    );
    private static readonly Option<string?> ReferenceParameter = Text(
        "--reference-parameter",
        "NAME",
        "The reference's trace. Default: the one that the states are, or its only one."
    );
    private static readonly Option<string?> Out = Text(
        "--out",
        "FILE",
        "The profile to write. An earlier file is kept as NAME.old1.json.",
        isRequired: true
    );
    private static readonly Argument<string> Profile = new("FILE")
    {
        Description = "A profile, or opensourceris, ideal, ideal-2bit ... ideal-8bit.",
    };
    private static readonly Option<double?> At = Number<double>(
        "--at",
        "HZ",
        "The frequency. Default: the middle of the profile."
    );
    private static readonly Option<bool> Json = Flag("--json", "Print JSON.");

    public static Command Create() =>
        CommandBuilder.Create(
            "elements",
            "Make and inspect element profiles: an element's reflection in each state.",
            ImportExample,
            CommandBuilder
                .Create(
                    "import",
                    "Make a profile from Touchstone, Keysight CSV or plain tables.",
                    ImportExample,
                    States,
                    Parameters,
                    Reference,
                    ReferenceParameter,
                    Out
                )
                .Does(Import),
            CommandBuilder
                .Create(
                    "show",
                    "Print a profile's states at one frequency.",
                    "irsfl elements show opensourceris --at 5.53e9",
                    Profile,
                    At,
                    Json
                )
                .Does(Show)
        );

    private static void Import(ParseResult parsed, CancellationToken _)
    {
        var paths = parsed.GetRequiredValue(States);
        var output = parsed.GetValue(Out)!;
        var referencePath = parsed.GetValue(Reference);
        var referenceParameter = parsed.GetValue(ReferenceParameter);
        if (referenceParameter is not null && referencePath is null)
        {
            throw new InvalidInputException("--reference-parameter needs --reference.");
        }

        OutputGuard.RefuseToOverwriteInput(output, [.. paths, referencePath]);
        var traces = TraceImport.ReadStates(paths, parsed.GetValue(Parameters) ?? []);
        var reference = referencePath is null ? null : TraceImport.ReadReference(referencePath, referenceParameter, traces);
        var origin =
            $"Imported from {string.Join(", ", paths.Select(Path.GetFileName))}"
            + (referencePath is null ? "." : $", divided by {Path.GetFileName(referencePath)}.");
        var profile = ElementProfile.FromTraces(traces, reference, origin);
        OutputGuard.NoteKept(OutputFiles.Write([new OutputFile(output, profile.Save)]));
        var frequenciesHz = profile.States[0].FrequenciesHz;
        Terminal.Note(
            $"{output}: {paths.Length} states at {frequenciesHz.Length} frequencies, "
                + $"{frequenciesHz[0] / 1e9:G9} to {frequenciesHz[^1] / 1e9:G9} GHz."
        );
    }

    private static void Show(ParseResult parsed, CancellationToken _)
    {
        var profile = ElementProfile.Load(parsed.GetRequiredValue(Profile));
        var frequencyHz = parsed.GetValue(At) ?? (profile.States[0].FrequenciesHz[0] + profile.States[0].FrequenciesHz[^1]) / 2;
        var states = profile.States.Select(state => state.At(frequencyHz)).ToArray();
        if (parsed.GetValue(Json))
        {
            Console.WriteLine(JsonSerializer.Serialize(new { States = JsonTensor.Of(states, states.Length) }, JsonFile.Compact));
            return;
        }

        Console.WriteLine(Terminal.Printable($"{profile.Origin}\nAt {frequencyHz / 1e9:G9} GHz:"));
        Terminal.WriteTable(
            ["state", "magnitude (dB)", "phase (deg)", "from state 0 (deg)"],
            states.Select(
                (value, state) =>
                    new[]
                    {
                        $"{state}",
                        $"{Units.ToDb(value.Power()):F2}",
                        $"{double.RadiansToDegrees(value.Phase):F1}",
                        $"{double.RadiansToDegrees((value / states[0]).Phase):F1}",
                    }
            )
        );
    }
}
