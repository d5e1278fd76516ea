using System.CommandLine;
using IrsFl.Testbed;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class EmulateCommand
{
    private static readonly Option<string?> Protocol = Choice(
        "--protocol",
        "The board's protocol. Default: the bench file's, or opensourceris.",
        "opensourceris",
        "link"
    );
    private static readonly Option<string?> Firmware = Choice(
        "--firmware",
        "The OpenSourceRIS firmware. Default: 1.1.",
        "1.0",
        "1.1"
    );
    private static readonly Option<string[]> Imitate = new("--imitate")
    {
        HelpName = "[RADIO=]KIND",
        Description =
            $"Whose quirks all radios copy, or one (receiver, node0, ...); repeatable. Kinds: {Imitation.Names}. "
            + "receiver=node0 puts the receiver on that radio. Default: the bench file's radios; uhd; "
            + "plutosdr on desk and plutos.",
    };
    private static readonly Option<string[]> WrongRates = new("--wrong-rate")
    {
        HelpName = "RADIO=FACTOR",
        Description = "A radio runs at this multiple of the sample rate that it reads back; repeatable.",
    };
    private static readonly Option<int?> Channels = Number<int>(
        "--channels",
        "N",
        "Transmit channels on each radio. If one radio holds several and all, it also receives."
    );
    private static readonly Option<string?> Out = Text("--out", "FILE", "Also write the bench file here.");
    private static readonly Option<string[]> Faults = new("--fault")
    {
        HelpName = "NAME=CHANCE",
        Description =
            $"Inject a fault with this chance per message or burst; repeatable. Names: all, {string.Join(", ", FaultPlan.Names)}.",
    };

    public static Command Create() =>
        CommandBuilder
            .Create(
                "emulate",
                "Serve a simulated bench, or imitations of a real one's devices, as a serial port and SoapySDR radios, until Ctrl-C.",
                "irsfl emulate --protocol link --fault late-burst=0.01 --out virtual.toml",
                Name,
                Protocol,
                Firmware,
                Imitate,
                Channels,
                Faults,
                WrongRates,
                Out,
                Seed,
                Set
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var (bench, output) = (Load(parsed), parsed.GetValue(Out));
        using var progress = new ProgressDisplay();
        var faults = new FaultPlan(bench.Settings.Seed, progress.Observer.Log);
        Array.ForEach(parsed.GetValue(Faults) ?? [], faults.Add);
        if (
            File.Exists(output)
            && !InputFile.ReadText(output, limitMebibytes: 1).StartsWith(Emulator.Heading, StringComparison.Ordinal)
        )
        {
            throw new InvalidInputException($"{output}: already exists, and no emulator wrote it; choose another --out.");
        }

        using var emulator = new Emulator(
            bench,
            new EmulatorOptions(
                parsed.GetValue(Protocol) is { } protocol ? Enum.Parse<IrsDriver>(protocol, ignoreCase: true) : null,
                parsed.GetValue(Firmware) ?? "1.1",
                string.Join(',', parsed.GetValue(Imitate) ?? []),
                parsed.GetValue(Channels),
                string.Join(',', parsed.GetValue(WrongRates) ?? [])
            ),
            faults
        );
        if (output is not null)
        {
            AtomicFile.WriteText(output, emulator.BenchToml);
        }

        Console.Write(emulator.BenchToml);
        progress.Note("The emulator is ready; stop it with Ctrl-C.");
        cancellation.WaitHandle.WaitOne();
        cancellation.ThrowIfCancellationRequested();
    }
}
