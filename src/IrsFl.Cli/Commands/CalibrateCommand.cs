using System.CommandLine;
using IrsFl.Cli.Reports;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class CalibrateCommand
{
    private static readonly Option<string?> Out = Text(
        "--out",
        "FILE",
        "The channel file, .json or .mat; the same name with .npz and .html goes beside it. "
            + "Earlier files are kept as NAME.old1.json and so on.",
        isRequired: true
    );

    public static Command Create() =>
        CommandBuilder
            .Create(
                "calibrate",
                "Measure the channels, check the result and save it.",
                "irsfl calibrate --out room.json",
                Name,
                Out,
                Seed,
                Set
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var bench = Load(parsed);
        var output = parsed.GetValue(Out)!;
        var extension = Path.GetExtension(output).ToLowerInvariant();
        var stem = ChannelOutput.Stem(output);
        string[] paths = [extension is ".npz" or ".html" ? stem + ".json" : output, stem + ".npz", stem + ".html"];
        string?[] inputs = [bench.Name, bench.Settings.Irs.Profile, bench.Settings.Simulation.Channels];
        Array.ForEach(paths, path => OutputGuard.RefuseToOverwriteInput(path, inputs));
        ChannelFile calibration;
        using (var progress = new ProgressDisplay())
        using (var devices = new BenchDevices(bench, progress.Observer))
        {
            calibration = new AggregatorFactory(bench)
                .CreateRadioUplink(devices, devices.Observer, cancellation)
                .Surface.Calibrate(cancellation);
        }

        var report = new OutputFile(paths[2], path => CalibrationReport.Page(calibration).Save(path));
        OutputGuard.NoteKept(ChannelOutput.Save(calibration, paths[..2], report, inputs));
        Console.WriteLine(
            (bench.GivesSimulatedFigures ? $"{SimulatedLabel.Opening(bench.SimulatedOn)}. " : "")
                + string.Join('\n', CalibrationReport.Headlines(calibration))
        );
        Terminal.WriteTable(CalibrationReport.NodeHeaders, CalibrationReport.NodeRows(calibration.Measurement!.Quality));
        Console.WriteLine(Terminal.Printable($"Saved {string.Join(", ", paths)}"));
    }
}
