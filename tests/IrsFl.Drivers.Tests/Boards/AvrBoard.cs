using System.Diagnostics;

namespace IrsFl.Drivers.Tests.Boards;

/// <summary>The ATmega328P firmware, built with avr-gcc and run in simavr, with the outputs of its shift registers.</summary>
internal sealed class AvrBoard : IDisposable
{
    private readonly TempFolder _build;
    private readonly Process _process;

    public AvrBoard(int rows, int columns, int bits)
    {
        Needs.Files(
            "make, gcc-avr, avr-libc, libsimavr-dev and libelf-dev",
            "/usr/bin/make",
            "/usr/bin/avr-gcc",
            "/usr/lib/avr/include",
            "/usr/include/simavr",
            "/usr/include/libelf.h"
        );
        _build = new TempFolder();
        Subprocess
            .Run(
                "make",
                "-C",
                Path.Combine(TestData.RepositoryRoot, "firmware-protocol"),
                "firmware",
                "simulated_board",
                $"BUILD={_build.Root}",
                $"ROWS={rows}",
                $"COLUMNS={columns}",
                $"BITS={bits}",
                "SLOTS=3"
            )
            .Succeeded();
        _process = Process.Start(
            Subprocess.Describe(_build["simulated_board"], [_build["link.elf"], $"{((rows * columns * bits) + 7) / 8}"])
        )!;
        while (!(Port = NextLine()).StartsWith("/dev/", StringComparison.Ordinal))
        {
            // Some versions of simavr announce the sections that they load.
        }
    }

    public string Port { get; }

    public string NextLine() =>
        _process.StandardOutput.ReadLineAsync().WaitAsync(TimeSpan.FromSeconds(20)).GetAwaiter().GetResult()!;

    public void Press(char key) => _process.StandardInput.Write(key);

    public void Dispose()
    {
        _process.Kill();
        _process.WaitForExit();
        _process.Dispose();
        _build.Dispose();
    }
}
