"""The first quantum calls of a process, made from several threads."""

from reference.runs import python


def test_threads_that_arrive_while_cirq_is_half_loaded_wait_for_it():
    # The first import of a part of Cirq pauses, so the race does not depend on timing.
    script = """
        import sys, threading, time
        from concurrent.futures import ThreadPoolExecutor
        import fkhybrid as fk

        loading = threading.Event()

        class Pause:
            def find_spec(self, name, path, target=None):
                if name.startswith("cirq.") and not loading.is_set():
                    loading.set()
                    time.sleep(0.3)

        def mean(value):
            return fk.quantum.mean([value, 0.1, 0.2], queries=50, seed=0)

        def refusal():
            try:
                fk.quantum.check_choices(backend=3)
            except TypeError as error:
                return str(error)

        sys.meta_path.insert(0, Pause())
        values = [0.1 * i for i in range(8)]
        with ThreadPoolExecutor(12) as pool:
            means = [pool.submit(mean, values[0])]
            assert loading.wait(60)
            means += [pool.submit(mean, value) for value in values[1:]]
            method, refused = pool.submit(fk.Quantum), pool.submit(refusal)
            circuit = pool.submit(fk.quantum.summation_circuit, [0.5], phase_bits=2)
            interval = pool.submit(fk.solve(fk.Problem(1, 0, 0, 0)).interval)
        assert [future.result() for future in means] == [mean(value) for value in values]
        assert method.result().backend == "qsim" and refused.result().startswith("backend")
        assert len(circuit.result()) > 0 and interval.result() == (1, 1)
        print("done")
    """
    assert python(script).stdout.split() == ["done"]
