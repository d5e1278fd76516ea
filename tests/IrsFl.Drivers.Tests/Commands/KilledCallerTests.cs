using System.Diagnostics;
using IrsFl.Drivers.Tests.Radios;

namespace IrsFl.Drivers.Tests.Commands;

public sealed class KilledCallerTests : ToolTest
{
    [Fact]
    public void When_Python_is_killed_the_radios_get_their_last_burst_within_a_second()
    {
        string[] settings = ["irs.enabled=false", "simulation.direct_loss_db=0", "aggregation.max_burst_symbols=16"];
        using var lab = new EmulatedLab(new(ChannelsPerRadio: 2), settings);
        Folder.Write("virtual.toml", lab.BenchToml);
        var (clock, lastBurstS) = (Stopwatch.StartNew(), 0.0);
        lab.Radios[0].BeforeCall = call => lastBurstS = call == "write" ? clock.Elapsed.TotalSeconds : lastBurstS;

        // The round would last over half a minute.
        Python(
            "numpy",
            """
            import signal, time, numpy as np, irsfl
            if (trainer := os.fork()) == 0:
                irsfl.Aggregator('virtual.toml').aggregate(np.random.default_rng(1).standard_normal((2, 1_000_000)))
                os._exit(0)
            time.sleep(3)
            os.kill(trainer, signal.SIGKILL)
            """
        );
        var killedS = clock.Elapsed.TotalSeconds;
        WaitUntil(() => lab.Radios[0].OpenCount == 0);
        Assert.InRange(lastBurstS - killedS, -0.2, 1);
    }
}
