using System.CommandLine;
using IrsFl.Cli.Reports;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Diagnostics;
using IrsFl.Testbed.Experiments;
using static IrsFl.Cli.Commands.BenchOptions;

namespace IrsFl.Cli.Commands;

internal static class DoctorCommand
{
    public static Command Create() =>
        CommandBuilder
            .Create(
                "doctor",
                "Check a bench from its ports to its air, with a remedy for each problem.",
                "irsfl doctor bench.toml",
                Name,
                Seed,
                Set
            )
            .Does(
                (parsed, cancellation) =>
                {
                    var (bench, failures) = (Load(parsed), 0);
                    using var progress = new ProgressDisplay();
                    using var devices = new BenchDevices(bench, progress.Observer);
                    Console.WriteLine(
                        Terminal.Printable(
                            $"{bench.Name}{SimulatedLabel.InBrackets(bench.GivesSimulatedFigures, bench.SimulatedOn)}"
                        )
                    );
                    new Doctor(
                        bench,
                        finding =>
                        {
                            failures += finding.Verdict == Verdict.Fail ? 1 : 0;
                            Console.WriteLine(
                                Terminal.Printable(
                                    $"{finding.Verdict.ToString().ToLowerInvariant()}  {finding.Check,-16} {finding.Text}"
                                )
                            );
                        },
                        cancellation
                    ).Examine(devices);
                    if (failures > 0)
                    {
                        throw new DeviceFaultException(DeviceFault.CheckFailed, $"{failures} of the doctor's checks failed.");
                    }
                }
            );
}
